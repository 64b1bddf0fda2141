"""What users hand over: tables, functions and Bambi models."""
