"""Run before each tutorial of the site: show a figure once, and a note without its file's name."""

import warnings

import pandas as pd
from IPython import get_ipython
from matplotlib import pyplot

get_ipython().run_line_magic("matplotlib", "inline")
get_ipython().run_line_magic("config", "InlineBackend.figure_format = 'retina'")
pyplot.ioff()
pd.set_option("display.width", 120, "display.max_columns", 12)
warnings.showwarning = lambda message, category, *_: print(f"{category.__name__}: {message}")
