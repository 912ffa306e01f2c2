"""The `screener` command: it parses its arguments, calls the public function of the same name, and prints the result.

    main        the entry point, which turns errors into a message and an exit status
    parser      the parser of all commands
    preparing   the commands examples, init and inspect
    running     run, submit, status and merge
    reading     compare, summary and assess
    showing     report, plot and simulate
    proving     verify and export
    options     the options that several commands share
    printing    results on standard output
    progress    a run's progress on standard error

Each command has two functions: `add_NAME_command` declares its options and its help, and `NAME` carries it out and
returns the exit status. The help is the text in `add_NAME_command`, and never a docstring. Slow imports, such as
pandas, wait until a command needs them, so that `--help` is quick.
"""
