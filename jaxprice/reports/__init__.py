"""What the commands and `Book` make of a book: tables of results, fits and figures."""
