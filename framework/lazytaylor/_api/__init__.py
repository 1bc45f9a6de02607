"""The functions that users call. Each only translates its arguments."""
