"""The stages of Gong and Cosker (2016), one a file."""
