"""From text, dates, numbers and gaps to the inputs that the learners take."""
