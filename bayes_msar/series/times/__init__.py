"""Time: reading it from text and indexes, its regular step, and its zones."""
