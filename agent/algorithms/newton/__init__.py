"""`newton`, and the parts that only it uses. Start with method.py."""
