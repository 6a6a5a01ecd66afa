// Package queue holds jobs and runs them.
package queue

import (
	"fmt"
	"log"
	"strings"
	"sync"
)

type Job struct {
	ID     string
	Args   map[string]any
	Tags   map[string]string
	Window string
	stop   chan struct{}
}

type Queue struct {
	mu     sync.Mutex
	jobs   map[string]*Job
	paused bool
}

func New() *Queue { return &Queue{jobs: map[string]*Job{}} }

func (q *Queue) Add(job *Job) {
	q.mu.Lock()
	if q.paused {
		log.Printf("paused, dropping %s", job.ID)
		return
	}
	job.stop = make(chan struct{})
	q.jobs[job.ID] = job
	q.mu.Unlock()
}

func (q *Queue) Pause() { q.paused = true }

func (q *Queue) find(id string) *Job {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.jobs[id]
}

func (q *Queue) Tag(id, key, value string) {
	if job := q.find(id); job != nil {
		job.Tags[key] = value
	}
}

func (q *Queue) Describe(id string) string { return q.find(id).summary() }

func (j *Job) summary() string { return fmt.Sprintf("%s (%d tags)", j.ID, len(j.Tags)) }

func (q *Queue) Cancel(id string) {
	if job := q.find(id); job != nil {
		close(job.stop)
	}
}

func parseWindow(window string) (string, string) {
	ends := strings.Split(window, "-")
	return ends[0], ends[1]
}

func (q *Queue) Schedule(id, window string) {
	from, until := parseWindow(window)
	log.Printf("%s runs from %s until %s", id, from, until)
}

func (j *Job) execute() {
	attempts := 1
	if value, set := j.Args["retries"]; set {
		attempts += value.(int)
	}
	if format, set := j.Args["format"]; set && format != "csv" {
		panic(fmt.Errorf("job %s: no encoder for %v", j.ID, format))
	}
	log.Printf("%s done within %d attempts", j.ID, attempts)
}

func (q *Queue) RunNow(id string) {
	if job := q.find(id); job != nil {
		job.execute()
	}
}

func worker(pending <-chan *Job, done chan<- bool) {
	for job := range pending {
		job.execute()
	}
	done <- true
}

func (q *Queue) Work() {
	pending, done := make(chan *Job), make(chan bool)
	go worker(pending, done)
	go worker(pending, done)
	for _, job := range q.jobs {
		pending <- job
	}
	close(pending)
	<-done
	<-done
}
