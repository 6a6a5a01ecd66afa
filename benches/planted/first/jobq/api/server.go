// Package api turns requests into calls on the queue.
package api

import (
	"encoding/json"
	"fmt"
	"log"
	"strings"

	"example.com/jobq/queue"
)

type Server struct{ jobs *queue.Queue }

func NewServer() *Server { return &Server{jobs: queue.New()} }

func (s *Server) Handle(request string) {
	verb, rest, _ := strings.Cut(request, " ")
	id, argument, _ := strings.Cut(rest, " ")
	switch verb {
	case "submit":
		s.submit(id, argument)
	case "import":
		s.importJob(id, argument)
	case "tag":
		s.jobs.Tag(id, "note", argument)
	case "assign":
		s.assign(id, argument)
	case "status":
		fmt.Println(s.jobs.Describe(id))
	case "cancel":
		s.jobs.Cancel(id)
	case "purge":
		s.purge(strings.Fields(rest))
	case "work":
		s.jobs.Work()
	case "run":
		s.jobs.RunNow(id)
	case "schedule":
		s.jobs.Schedule(id, argument)
	case "pause":
		s.jobs.Pause()
	}
}

func (s *Server) submit(id, payload string) {
	job := &queue.Job{ID: id, Tags: map[string]string{}}
	if payload != "" && json.Unmarshal([]byte(payload), &job.Args) != nil {
		log.Printf("rejected %s", id)
		return
	}
	s.jobs.Add(job)
}

func (s *Server) importJob(id, record string) {
	job := &queue.Job{ID: id}
	if err := json.Unmarshal([]byte(record), job); err != nil {
		log.Printf("rejected %s: %v", id, err)
		return
	}
	s.jobs.Add(job)
	if job.Window != "" {
		s.jobs.Schedule(id, job.Window)
	}
}

func (s *Server) assign(id, owner string) {
	s.jobs.Tag(id, "owner", owner)
	log.Printf("%s goes to %s", id, owner)
}

func (s *Server) purge(ids []string) {
	for _, id := range ids {
		log.Printf("purging %s", s.jobs.Describe(id))
		s.jobs.Cancel(id)
	}
}
