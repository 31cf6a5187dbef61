"""Markdown tables for the evidence benchmarks."""


def print_table(rows):
    """Print dictionaries with the same keys as one table, each row as soon as it is made."""
    for index, row in enumerate(rows):
        if index == 0:
            print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
    print()
