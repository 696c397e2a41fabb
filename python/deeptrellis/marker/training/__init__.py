"""Training of FBNet and FBGRU. Of the marker code, only this package imports PyTorch. Private."""
