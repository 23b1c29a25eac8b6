"""What the C files of all folders share: how they are found, and their vector registers."""
