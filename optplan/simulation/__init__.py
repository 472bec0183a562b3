"""`optplan simulate`: run a planned test many times, and compare the outcome with the promise."""
