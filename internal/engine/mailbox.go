package engine

// post has f run on the worker, unless the loop is stopping.
func (l *loop) post(f func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.postLocked(f)
}

func (l *loop) postLocked(f func()) bool {
	if l.sealed {
		return false
	}
	l.mail = append(l.mail, f)
	if !l.hasMail.Swap(true) {
		l.driver.wake()
	}
	return true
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
	l.postLocked(func() {
		l.stopping = true
		l.worker.CloseAll()
	})
	l.sealed = true
}
