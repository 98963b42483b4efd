"""From files, frames and rows to orders: `formats` makes a table, and `layouts` reads it."""
