"""Text and numbers from outside: source files, tables, workbooks, arrays, and what the caller supplies."""
