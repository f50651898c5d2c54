"""The file formats of catalogues. Each reader and writer returns notes on what it cannot keep."""
