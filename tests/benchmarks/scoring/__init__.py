"""Test suites, peers and reports for the benchmarks that count evaluations."""
