"""Two ways to run the same loops: lambdified numpy and native code."""
