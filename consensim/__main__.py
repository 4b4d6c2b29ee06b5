from consensim.cli import main

main()
