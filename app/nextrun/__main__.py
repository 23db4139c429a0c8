from nextrun.cli import main

main()
