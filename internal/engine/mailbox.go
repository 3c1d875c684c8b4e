package engine

// post has f run on the worker, unless the loop is stopping.
func (l *loop) post(f func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.sealed {
		l.postLocked(f)
	}
	return !l.sealed
}

// call is post, and returns when f has run.
func (l *loop) call(f func()) {
	done := make(chan struct{})
	if l.post(func() { f(); close(done) }) {
		<-done
	}
}

// postAlways is post for news that even a loop that is stopping waits for.
func (l *loop) postAlways(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.postLocked(f)
}

func (l *loop) postLocked(f func()) {
	l.mail = append(l.mail, f)
	if !l.hasMail.Swap(true) {
		l.driver.wake()
	}
}

func (l *loop) readMail() {
	l.mu.Lock()
	mail := l.mail
	l.mail = nil
	l.hasMail.Store(false)
	l.mu.Unlock()
	for _, f := range mail {
		f()
	}
}

func (l *loop) stop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.sealed {
		return
	}
	l.postLocked(func() {
		l.stopping = true
		l.worker.CloseAll()
	})
	l.sealed = true
}
