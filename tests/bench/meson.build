# Benchmarks that are programs. None of them is a test.
