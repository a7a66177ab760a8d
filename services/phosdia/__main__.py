from phosdia.cli.main import main

main()
