from cellguard_tools.cli import main

main()
