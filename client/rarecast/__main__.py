from rarecast._cli import main

main()
