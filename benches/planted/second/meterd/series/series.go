// Package series stores the readings.
package series

import "sync"

type Series []int

// Back returns the reading that is n before the newest.
func (s Series) Back(n int) int {
	return s[len(s)-1-n]
}

type Store struct {
	mu     sync.RWMutex
	meters map[string]Series
}

func NewStore() *Store {
	return &Store{meters: map[string]Series{}}
}

func (s *Store) Append(meter string, value int, after func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.meters[meter] = append(s.meters[meter], value)
	if after != nil {
		after()
	}
}

func (s *Store) Reset(meter string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.meters[meter] = nil
}

func (s *Store) Get(meter string) Series {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.meters[meter]
}

func (s *Store) Meters() (names []string) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for name := range s.meters {
		names = append(names, name)
	}
	return names
}
