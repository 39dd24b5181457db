"""The same equations with a sample or a case in each lane of a register."""
