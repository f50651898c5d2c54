"""The noise of a corrected image. It is measured in the same way as a mosaic's pointings."""
