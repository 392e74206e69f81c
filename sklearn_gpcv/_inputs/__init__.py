"""What users pass in, checked and turned into arrays.

`schema` alone says what a column is. Reading gives no warning: it notes what it finds.
"""
