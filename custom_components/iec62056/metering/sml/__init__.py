"""SML, which most German meters push through their optical port."""
