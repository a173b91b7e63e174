"""Printing and plotting the results of the commands. Read `output` first: all printing goes through it."""
