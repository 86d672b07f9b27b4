"""Working with a board: building its files, uploading them, and talking to its console."""
