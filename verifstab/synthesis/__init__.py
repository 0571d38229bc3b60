"""The discount method: one loop, its step rules, and policy iteration."""
