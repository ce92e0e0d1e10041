"""The commands. Each parses, calls the Python API and prints."""

# In the order in which `--help` lists them. It reads this table, and so imports none of them.
SECTIONS = {
    "Play": {
        "run": "One policy on one market",
        "compare": "Several policies on the same sample paths",
        "study": "Markets × policies × parameters, from a file",
        "benchmark": "One policy on a fixed suite, ranked among the built-in ones",
        "reproduce": "Basu et al. (2021), with a verdict on each claim",
        "resume": "The rest of a run that was stopped",
    },
    "Markets": {
        "generate": "Write a random market of a class",
        "import": "Make a market of scores in CSV, TSV or xlsx",
        "describe": "Show a market's class, stable matchings and regret bounds",
    },
    "Agents": {
        "policies": "List the policies and their parameters",
        "check": "Test an agent against the protocol's rules",
    },
    "Figures and tables": {
        "plot": "Redraw a saved run, comparison or study",
        "table": "Write saved results as LaTeX or Markdown",
        "timeline": "Draw who proposed where, round by round",
    },
}

# The command NAME is the function NAME_command of this module.
MODULES = {
    "run": "run",
    "resume": "run",
    "compare": "studies",
    "study": "studies",
    "benchmark": "benchmark",
    "reproduce": "reproduce",
    "generate": "markets",
    "describe": "markets",
    "import": "import_",
    "policies": "agents",
    "check": "agents",
    "plot": "figures",
    "table": "figures",
    "timeline": "figures",
}
