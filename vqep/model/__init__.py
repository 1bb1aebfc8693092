"""The model: bifunctions, moving sets, problems, formulas and problem files."""
