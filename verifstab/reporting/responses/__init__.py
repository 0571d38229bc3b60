"""The frequency and step responses of a loop without its noise, in floating point. They prove nothing."""
