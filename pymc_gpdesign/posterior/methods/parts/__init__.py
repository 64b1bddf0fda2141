"""The numerical routines that the methods are built from."""
