// Command jobq runs a job queue. Usage: jobq REQUEST...; "remote REQUEST" is served by a goroutine.
package main

import (
	"log"
	"os"
	"strings"

	"example.com/jobq/api"
)

func serveRemote(server *api.Server, request string, done chan<- bool) {
	server.Handle(request)
	done <- true
}

func main() {
	server := api.NewServer()
	for _, request := range os.Args[1:] {
		log.Printf("request %q", request)
		if rest, remote := strings.CutPrefix(request, "remote "); remote {
			done := make(chan bool)
			go serveRemote(server, rest, done)
			<-done
		} else {
			server.Handle(request)
		}
	}
}
