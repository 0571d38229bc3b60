"""The library calls, one to a module. `verifstab` exports them."""
