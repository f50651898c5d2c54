"""Reading and writing images and tables. Nothing here knows of primary beams."""
