// Package billing prices consumption.
package billing

import (
	"fmt"

	"example.org/meterd/series"
)

type Tariff struct {
	Standing, PerUnit int
}

func (t *Tariff) Price(units int) int {
	return t.Standing + units*t.PerUnit
}

var tariffs = map[string]*Tariff{"": {900, 31}, "night": {1200, 18}}

type Office struct {
	store *series.Store
	plans map[string]string
}

func NewOffice(store *series.Store) *Office {
	return &Office{store, map[string]string{}}
}

func (o *Office) Assign(meter, plan string) {
	o.plans[meter] = plan
}

func (o *Office) consumption(meter string) int {
	readings := o.store.Get(meter)
	if len(readings) == 0 {
		return 0
	}
	return readings.Back(0) - readings.Back(1)
}

func (o *Office) Invoice(meter string) string {
	cents := tariffs[o.plans[meter]].Price(o.consumption(meter))
	return fmt.Sprintf("%s owes %d\n", meter, cents)
}

func (o *Office) Estimate(meter string) int {
	return 12 * tariffs[o.plans[meter]].Price(o.consumption(meter))
}
