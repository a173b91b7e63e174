"""The decoder libraries behind one interface. None of them pickles, so each worker builds its own."""
