import './style.css'
import * as first from './greeting.js'

const show = ({ greeting }) => { document.querySelector('h1').textContent = greeting }
show(first)
import.meta.hot.accept('./greeting.js', show)

import.meta.hot.on('test:pong', () => { window.socketWorks = true })
import.meta.hot.send('test:ping')
