"""Episodes, their marks and their clips. Nothing here knows of HTTP."""
