"""Read data sets and the bundled samples, and download the data set of Gong and Cosker."""
