module example.org/meterd

go 1.22
