from rillwatch import main

main()
