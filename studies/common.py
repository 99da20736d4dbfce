"""What the studies share: isolated measurements, and tables for the docs."""

import multiprocessing
import os
import platform
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"


def peak_mb():
    """The most memory that this process has had so far."""
    per_megabyte = 1e6 if platform.system() == "Darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_megabyte


def _measured(function, arguments):
    return {**function(*arguments), "peak_mb": peak_mb()}


def isolated(function, *arguments):
    """Call a function that returns a dictionary in a fresh process, and add that process's peak memory."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()


def machine():
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def print_table(title, header, rows):
    """A Markdown table. Numbers get three significant digits unless they come as text."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")


def verdict(claim, holds):
    print(f"{'met   ' if holds else 'MISSED'}  {claim}", flush=True)
    return holds
