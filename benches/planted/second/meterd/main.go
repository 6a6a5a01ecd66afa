// Meterd collects electricity meters' readings and bills for them.
package main

import (
	"fmt"
	"log"
	"os"
	"strings"

	"example.org/meterd/billing"
	"example.org/meterd/ingest"
	"example.org/meterd/series"
)

type server struct {
	store  *series.Store
	intake *ingest.Intake
	office *billing.Office
}

func (s *server) handle(words []string) {
	words = append(words, "", "", "")
	log.Printf("request %s", words[0])
	switch meter := words[1]; words[0] {
	case "read":
		s.intake.Accept(meter, words[2])
	case "upload":
		s.intake.Batch(meter, strings.Split(words[2], ","))
	case "replace":
		s.store.Reset(meter)
	case "tariff":
		s.office.Assign(meter, words[2])
	case "bill":
		fmt.Println(s.office.Invoice(meter))
	case "estimate":
		fmt.Println(s.office.Estimate(meter))
	case "status":
		fmt.Println(s.intake.Status(meter))
	case "limit":
		s.intake.Limit(meter)
	case "nightly":
		s.nightly()
	}
}

func (s *server) nightly() {
	lines := make(chan string)
	meters := s.store.Meters()
	for _, meter := range meters {
		go func() { lines <- s.office.Invoice(meter) + s.intake.Status(meter) }()
	}
	for range meters {
		fmt.Println(<-lines)
	}
}

func main() {
	store := series.NewStore()
	s := &server{store, ingest.New(store), billing.NewOffice(store)}
	for _, line := range os.Args[1:] {
		s.handle(strings.Fields(line))
	}
}
