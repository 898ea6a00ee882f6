"""What a job asks about an answer: who contributes, what moves it, and where its event begins."""
