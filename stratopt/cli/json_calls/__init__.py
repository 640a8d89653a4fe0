"""The library's functions, called in JSON by `stratopt run`."""
