// Package ingest decodes what the meters send.
package ingest

import (
	"encoding/json"
	"fmt"
	"log"
	"time"

	"example.org/meterd/series"
)

type Intake struct {
	store  *series.Store
	alarms map[string]func()
}

func New(store *series.Store) *Intake {
	go func() {
		for range time.Tick(time.Minute) {
			log.Print("intake is alive")
		}
	}()
	return &Intake{store, map[string]func(){}}
}

func decode(payload string) int {
	var value any
	if err := json.Unmarshal([]byte(payload), &value); err != nil {
		log.Printf("unreadable payload: %v", err)
		return 0
	}
	kwh := value.(float64)
	if kwh < 0 {
		panic(fmt.Errorf("register ran backwards: %.0f kWh", kwh))
	}
	return int(kwh)
}

func (in *Intake) Accept(meter, payload string) {
	in.store.Append(meter, decode(payload), in.alarms[meter])
}

func (in *Intake) Batch(meter string, payloads []string) {
	done := make(chan struct{})
	go func() {
		for _, payload := range payloads {
			in.store.Append(meter, decode(payload), in.alarms[meter])
		}
		close(done)
	}()
	<-done
}

func (in *Intake) Limit(meter string) {
	in.alarms[meter] = func() { log.Print("watched: ", in.Status(meter)) }
}

func (in *Intake) Status(meter string) string {
	return fmt.Sprintf("%s is at %d kWh", meter, in.store.Get(meter).Back(0))
}
