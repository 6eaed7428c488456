from lowfilt_study.cli import main

main()
