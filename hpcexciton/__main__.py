from hpcexciton.cli.process import command

command()
