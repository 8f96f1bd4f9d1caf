"""One question to a file, under the name `QUESTION`."""
