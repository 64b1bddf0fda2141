"""What every layer shares: argument checks, the warning, tail arithmetic, files and display."""
